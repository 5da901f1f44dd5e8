"""`streamcp run`: `loop` turns, `partition` detects, `transaction` commits."""
