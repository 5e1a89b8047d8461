trim:
  min_length: 12
  adapters:
    truseq: AGATCGGAAG
    nextera: CTGTCTCTTA

split:
  barcode_length: 4
