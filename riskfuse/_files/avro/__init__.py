"""Avro container files.

fastavro decodes the records. Its own reader of containers believes every length and count in a file, so a
few bytes could fill the memory: the blocks are unpacked here, and the schema is checked first.
"""
