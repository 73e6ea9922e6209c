"""The rules by example: literal events in, literal decisions out. The expected values are model-labelled."""
