"""The config file that describes an executable."""

import json
import re
from numbers import Integral
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    field_validator,
    model_validator,
)

from levelwise.model.fields import Document, Name, Positive, Vector
from levelwise.model.files import checked_name
from levelwise.model.registration import YEAR

JSON_INPUTS = "inputs.json"
BATCH_JOBS_AT_ONCE = 64
_OUR_SBATCH_OPTIONS = ("job-name", "chdir", "output", "error", "input", "wrap", "wait", "array", "requeue")


def _inside(path: str) -> str:
    if not is_inside(path):
        raise ValueError(f"'{path}' must be a relative path without '..'")
    return path


def _no_shell(command: Any) -> Any:
    if isinstance(command, str):
        raise ValueError('no shell is run, so list the arguments, as in ["./beam", "beam.in"]')
    return command


def _counted_or_all(occurrence: Any) -> Any:
    if occurrence not in (None, "all") and not re.fullmatch(r"0*[1-9]\d*(?:\.0)?", str(occurrence)):
        raise ValueError('expected a whole number from 1 on, or "all"')
    return occurrence


def is_inside(path: str) -> bool:
    pure = PurePath(path)
    return bool(pure.parts) and not pure.is_absolute() and ".." not in pure.parts and "\0" not in path


Inside = Annotated[str, AfterValidator(_inside)]
Command = Annotated[list[str], Field(min_length=1), BeforeValidator(_no_shell)]
Decimal = Literal[".", ","]


class _Sized(Document):
    size: int = 1
    units: str | None = None
    kind: Literal["file"] | None = None
    file: Inside | None = None

    @model_validator(mode="before")
    @classmethod
    def _size_alone(cls, data: Any) -> Any:
        return {"size": data} if isinstance(data, Integral) else data

    @model_validator(mode="after")
    def _file_alone(self) -> Self:
        if self.kind and (extra := self.model_fields_set - {"kind", "file"}):
            raise ValueError(f"a file takes no '{min(extra)}'")
        if self.kind and not self.file:
            raise ValueError("give it a 'file', which is its name in the run's folder")
        if self.kind:
            checked_name(PurePath(str(self.file)).as_posix())
        return self


class Input(_Sized):
    default: Vector | None = None

    @model_validator(mode="after")
    def _file_needs_kind(self) -> Self:
        if self.file and not self.kind:
            raise ValueError("'file' needs kind = \"file\"; numbers reach a program through a template")
        return self


class Output(_Sized):
    """With none of `after`, `pattern` and `column`, it is read by its name from JSON."""

    after: str | None = None
    occurrence: Annotated[int | Literal["all"] | None, BeforeValidator(_counted_or_all)] = None
    pattern: str | None = None
    column: str | None = Field(None, min_length=1)
    decimal: Decimal | None = None
    precision: Positive | None = None
    skip: int = Field(0, ge=0)
    stride: int = Field(1, ge=1)

    @model_validator(mode="after")
    def _one_way_to_read(self) -> Self:
        if self.after is not None and self.pattern is not None:
            raise ValueError("give 'after' or 'pattern', not both")
        if self.occurrence == "all":
            if not (self.after or self.pattern or self.column) or self.stride > 1:
                raise ValueError("occurrence = \"all\" needs 'after', 'pattern' or 'column', and takes no 'stride'")
        elif self.occurrence is not None and not self.after:
            raise ValueError("'occurrence' needs a label in 'after'")
        if not self.in_text and (self.skip or self.stride > 1):
            raise ValueError("'skip' and 'stride' need 'after', 'pattern' or 'column'")
        try:
            re.compile(self.pattern or "")
        except re.error as error:
            raise ValueError(f"the pattern is not a regular expression: {error}") from None
        return self

    @property
    def in_text(self) -> bool:
        return (self.after, self.pattern, self.column) != (None, None, None)

    @property
    def place(self) -> tuple[object, ...]:
        """Outputs of one place count along the same numbers."""
        return self.file, self.after, self.occurrence, self.pattern, self.column

    @property
    def reach(self) -> int:
        """How many numbers must stand there."""
        return self.skip + (0 if self.occurrence == "all" else self.size - 1) * self.stride + 1


class Config(Document):
    # For ["mpirun", "-n", 4] and OMP_NUM_THREADS = 1.
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: Name | None = None
    version: str | None = None
    command: Command | None = None
    commands: list[Command] | None = Field(None, min_length=1)
    timeout: Positive = Field(86400.0, le=YEAR)
    concurrency: int = Field(1, ge=1, le=1024, strict=True)
    files: list[Inside] = []
    templates: dict[Inside, str] = {}
    stdin: Inside | None = None
    environment: dict[str, str] = {}
    output_file: Inside | None = None
    decimal: Decimal | None = None
    fail_if: list[Annotated[str, Field(min_length=1)]] = []
    jacobian: bool = False
    keep: Literal["none", "failed", "all"] = "none"
    watch: list[str] = []
    slurm: dict[str, StrictBool | StrictInt | str] | None = None
    inputs: dict[Name, Input]
    outputs: dict[Name, Output] = Field(min_length=1)

    @property
    def steps(self) -> list[list[str]]:
        """The commands of one run, in order."""
        return self.commands or [self.command or []]

    @property
    def output_files(self) -> list[str]:
        """Those that numbers are read from."""
        return [name for name in (self.output_file, *(output.file for output in self.numbers.values())) if name]

    @property
    def numbers(self) -> dict[str, Output]:
        """The outputs that are not files."""
        return {name: output for name, output in self.outputs.items() if not output.kind}

    @property
    def file_inputs(self) -> dict[str, str]:
        """Each one's name in the run's folder."""
        return {name: PurePath(str(one.file)).as_posix() for name, one in self.inputs.items() if one.kind}

    @property
    def file_outputs(self) -> dict[str, str]:
        return {name: PurePath(str(one.file)).as_posix() for name, one in self.outputs.items() if one.kind}

    @property
    def files_of_a_run(self) -> list[str]:
        """Any of these beside the config is left from a run by hand."""
        return [*self.output_files, *self.file_inputs.values(), *self.file_outputs.values()]

    def quantities(self) -> dict[str, Any]:
        """For its description."""
        return {
            side: {
                name: {"kind": "file"} if one.kind else one.model_dump() for name, one in getattr(self, side).items()
            }
            for side in ("inputs", "outputs")
        }

    @property
    def runs_at_once(self) -> int:
        stated = self.slurm is None or "concurrency" in self.model_fields_set
        return self.concurrency if stated else BATCH_JOBS_AT_ONCE

    def bearing_on_results(self) -> str:
        """Replicas may keep their files in other places, so a path's last part counts here, and its content apart."""
        stated = self.model_dump(exclude={"timeout", "concurrency", "keep", "slurm", "watch"}, exclude_defaults=True)
        if command := self.command:
            stated["command"] = [PurePath(part).name if PurePath(part).is_absolute() else part for part in command]
        return json.dumps(stated, sort_keys=True)

    def bearing_on_failures(self) -> str:
        return json.dumps([self.timeout, self.concurrency, self.slurm], sort_keys=True)

    @field_validator("slurm", mode="before")
    @classmethod
    def _options_of_sbatch(cls, options: Any) -> Any:
        for name in options if isinstance(options, dict) else ():
            if not re.fullmatch(r"[a-z][a-z_-]+", str(name)):
                raise ValueError(f"{name!r:.60} is not a long option of sbatch, such as partition or cpus_per_task")
            if name.replace("_", "-") in _OUR_SBATCH_OPTIONS:
                raise ValueError(f"'{name}' cannot be set, since levelwise submits and follows each job itself")
        # YAML's `slurm:` with nothing below it.
        return {} if options is None else options

    @model_validator(mode="after")
    def _one_or_several(self) -> Self:
        if (self.command is None) == (self.commands is None):
            raise ValueError("give 'command', or 'commands' for several programs in turn, but not both")
        return self

    @model_validator(mode="after")
    def _each_file_once(self) -> Self:
        taken = {JSON_INPUTS, *self.templates}
        for name, file in self.file_inputs.items():
            if file in taken:
                raise ValueError(f"inputs.{name}.file: a template or another input is already written to '{file}'")
            taken.add(file)
        return self

    @field_validator("fail_if", mode="before")
    @classmethod
    def _one_text_alone(cls, texts: Any) -> Any:
        return [texts] if isinstance(texts, str) else texts
