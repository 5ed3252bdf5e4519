# A&B acts only while both members are active. With `states: spin` it is a p-spin term.
network:
  file: complexes.tsv
  complex_separator: "&"

model:
  temperature: 0.2
  threshold: 0.5
  clamp: {signal: 0.9, cofactor: 0.6}
