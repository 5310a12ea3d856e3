"""SRDMs, NSPOs, SMI, MPO construction and weights: arrays in, arrays out.

Each mode's factors are orthonormalised once (`frames`), and all else works on their coordinates: as a
sum of products (`products`) or as a chain of cores (`chain`). Vectors are rows throughout.
"""
