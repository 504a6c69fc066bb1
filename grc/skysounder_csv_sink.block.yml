id: skysounder_csv_sink
label: CSV Sink
category: '[SkySounder]/Files'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: windows.csv
- id: numbered
  label: If it exists
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Add a number, Refuse]
  hide: part

inputs:
- {domain: message, id: in}

asserts:
- ${len(path) > 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.csv_sink(${path}, numbered=${numbered})

documentation: |-
  Writes each dictionary message as a row. The first message's keys are the columns, so the CW Metrics block gives windows.csv.

  RSS, K-Factor, XPD and Envelope Correlation may share one sink, and then give one row per window. Give each RSS and each K-Factor its own Channel number.

  Rows are written at once, and no file is overwritten: a second run writes windows-2.csv, or is refused.

file_format: 1
