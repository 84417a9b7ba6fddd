"""The FILE arguments of a command: paths, or bundled examples written as example:NAME."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesdemo import io
from bayesdemo.errors import InputError
from bayesdemo.io.examples import example

EXAMPLE_PREFIX = "example:"


def read_files(files: Sequence[str], **options: Any) -> pd.DataFrame:
    if not any(file.startswith(EXAMPLE_PREFIX) for file in files):
        return io.read(*files, **options)
    selection = {name: options.pop(name) for name in ("where", "columns", "by", "regions") if name in options}
    if len(files) > 1 or options:
        raise InputError("A bundled example is read alone and as it is. Leave out other files and the reading options.")
    return io.tidy(example(files[0].removeprefix(EXAMPLE_PREFIX)), **selection)
