"""MCTDH's operator symbols: tables of their definitions, and their evaluation on a basis."""
