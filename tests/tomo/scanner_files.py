"""The settings files of laboratory scanners, written with small frames beside them."""

import re

import numpy as np
import pytest

tifffile = pytest.importorskip("tifffile")

FRAMES = np.arange(1000, 1000 + 5 * 6 * 8, dtype="u2").reshape(5, 6, 8)

# In each, the axis is 50 mm and the detector 200 mm from the source, and the pitch is 0.4 mm.
NIKON = """[XTekCT]
Name=bone
InputFolderName=
InputDigits=4
VoxelSizeX=0.1
SrcToObject=50.0
SrcToDetector=200.0
DetectorPixelsX=8
DetectorPixelsY=6
DetectorPixelSizeX=0.4
DetectorPixelSizeY=0.4
DetectorOffsetX=0.0
DetectorOffsetY=0.0
RegionStartX=0
RegionStartY=0
RegionPixelsX=8
RegionPixelsY=6
Units=mm
Projections=4
InitialAngle=10.0
AngularStep=90.0
WhiteLevel=60000
ObjectOffsetX=0.05
ObjectTilt=0.0
[CTPro]
Operator=Jos\u00e9
AngleFile_Use=False
"""
SKYSCAN = """[System]
Scanner=SkyScan1272
Camera Pixel Size (um)=200.0
Camera X/Y Ratio=1.0000
[Acquisition]
Data Directory=D:\\Jos\u00e9
Filename Prefix=bone
Filename Index Length=8
Number Of Files=    4
Number Of Rows=    6
Number Of Columns=    8
Camera binning=2x2
Optical Axis (line)=    4
Camera to Source (mm)=200.000
Object to Source (mm)=50.000
Image Pixel Size (um)=100.00
Reference Intensity=60000
Rotation Step (deg)=62.500
Flat Field Correction=ON
Geometrical Correction=ON
Camera Offset=OFF
Rotation Direction=CC
Scanning Trajectory=ROUND
Number Of Horizontal Offset Positions=1
Number of connected scans=1
[File name convention]
Filename Prefix=bone_rec
"""
PHOENIX = """[General]
Comment=Jos\u00e9
[Geometry]
FDD=200.0
FOD=50.0
VoxelSizeX=0.1
VoxelSizeY=0.1
CalibValue=-0.25
cx=3.5
cy=2.5
Tilt=0.0
[CT]
Type=0
NumberImages=4
RotationSector=360.0
NoRotation=0
[VSensor]
EnableTiles=1
NumTiles=1
[Trajectory]
Active=0
[CalibValue]
NumberImages=18
[Image]
DimX=8
DimY=6
FreeRay=60000
[Multiscan]
Active=0
[CalibImages]
GainImg=S:\\bone_bright_90kV.tif
[Detector]
PixelsizeX=0.2
PixelsizeY=0.2
NrPixelsX=20
"""
# The settings file, its text, the frames' names, and their first number.
MAKERS = {
    "Nikon": ("bone.xtekct", NIKON, "bone_{:04}.tif", 1),
    "SkyScan": ("bone.log", SKYSCAN, "bone{:08}.tif", 0),
    "Phoenix": ("bone.pca", PHOENIX, "bone{:05}.tif", 1),
}


def write_frames(folder, pattern, frames, first=0):
    for number, frame in enumerate(frames, first):
        path = folder / pattern.format(number)
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, frame)


def changed(text, *lines):
    """Each line replaces the first with its key. A key alone removes that."""
    for line in lines:
        key, has_value, _ = line.partition("=")
        old = re.search(rf"^{re.escape(key)}=.*\n", text, re.M)
        text = text[: old.start()] + (f"{line}\n" if has_value else "") + text[old.end() :]
    return text


def write_scan(folder, maker, *lines, frames=FRAMES[:4], name="bone"):
    file, text, pattern, first = (
        part.replace("bone", name) if isinstance(part, str) else part for part in MAKERS[maker]
    )
    write_frames(folder, pattern, frames, first)
    (folder / file).write_text(changed(text, *lines), "utf-8")
    return folder / file
