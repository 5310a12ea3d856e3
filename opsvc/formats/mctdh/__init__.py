"""MCTDH's files as formats: text, a run directory, the binary `oper`, and an ML tree."""
