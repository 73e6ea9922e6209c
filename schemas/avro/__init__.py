"""Avro on the wire: the reference codec, and the fast paths that are tested against it."""
