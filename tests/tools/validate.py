"""Checks documents against a JSON Schema with the `jsonschema` package.

The file that is named holds {"schema", "documents"}. A document that is a string is TOML. For each
document, this prints a line with the JSON list of the places where it is wrong.
"""

import json
import sys
import tomllib

from jsonschema.validators import validator_for

with open(sys.argv[1], encoding="utf-8") as file:
    given = json.load(file)
draft = validator_for(given["schema"], default=None)
draft.check_schema(given["schema"])
validator = draft(given["schema"])
for document in given["documents"]:
    if isinstance(document, str):
        document = tomllib.loads(document)
    errors = validator.iter_errors(document)
    print(json.dumps([".".join(map(str, error.absolute_path)) for error in errors]))
