"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Circuit = Annotated[
    str,
    Argument(
        help="An OpenQASM 2 or 3 file, or an example: bell, ghz or parity7.", show_default=False
    ),
]
DeviceName = Annotated[str, Option("--device", help="A preset's name or a device file.")]
CalibrationFile = Annotated[
    Path | None, Option("--calibration", help="Use the gates of this file, from 'nzcz calibrate'.")
]
PairNames = Annotated[
    tuple[str, str] | None, Option("--pair", metavar="A B", help="Two qubits, by name or index.")
]
ManyPairNames = Annotated[
    list[Any] | None,
    Option(
        "--pair",
        metavar="A B",
        parser=lambda names: names,
        help="Two qubits, by name or index. Repeat it for more pairs. Default: all.",
    ),
]
ShapeName = Annotated[str, Option("--shape", help="The CZ's shape: {shapes}.")]
IdealLines = Annotated[bool, Option("--ideal-lines", help="Take the flux lines as perfect.")]
NoPredistortion = Annotated[
    bool, Option("--no-predistortion", help="Play the target samples as they are.")
]
NoParking = Annotated[
    bool, Option("--no-parking", help="Do not move a CZ's neighbours out of its way with flux.")
]
Decoupling = Annotated[bool, Option("--decoupling", help="Echo away idle ZZ while qubits wait.")]
CancelZZ = Annotated[
    bool, Option("--cancel-zz", help="Cancel the ZZ of neighbours, at no cost in time.")
]
Fractional = Annotated[
    bool, Option("--fractional", help="Play cp, crz and rzz as one pulse each, not two CZs.")
]
VirtualChipName = Annotated[
    str | None,
    Option(
        "--virtual",
        help="Play the volts on a simulated chip that differs from --device: a preset or file.",
    ),
]
ExportFormat = Annotated[str, Option("--format", help="npz, csv, hdawg, qblox or openpulse.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
