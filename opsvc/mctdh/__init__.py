"""MCTDH's `.op` and `.inp` text → syntax → SOP, and the writer."""
