"""The `.inp`, and the files that it names."""
