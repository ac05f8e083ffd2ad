"""The model file, which docs/model-file.md describes.

``schema`` names every field, ``migrations`` brings older formats up to it, ``archive`` reads and writes a tree of
such fields, and ``trees`` turns counts, labels and graphs into trees and back.
"""
