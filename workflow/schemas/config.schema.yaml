$schema: https://json-schema.org/draft/2020-12/schema
description: Which analyses the workflow runs. `ipmfit schema` prints the schema of an analysis file.
type: object
required: [analyses]
properties:
  analyses:
    description: An analysis file, or a list of them.
    type: [string, array]
    items: {type: string}
  results:
    description: The folder for the results. Each analysis gets a folder inside it.
    type: string
  census:
    description: A file or a list of files, which replaces `census.files` in every analysis.
    type: [string, array, "null"]
    items: {type: string}
