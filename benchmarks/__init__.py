"""Speed, memory and accuracy, each beside its baseline in one run: `make bench`."""
