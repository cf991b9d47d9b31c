"""Files that VTK itself writes."""

import itertools

import numpy as np
import pytest
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkMultiBlockDataSet, vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkImageToStructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkCellCenters
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

from bbmc_framework import Fluid, InputError
from bbmc_plugins import Box, Mesh, PressureFile
from bbmc_plugins.sources.exports import read_export

SLOPE = np.array([1.0, 2, 3])


def through(kind, data):
    stage = kind()
    stage.SetInputData(data)
    stage.Update()
    return stage.GetOutput()


def add(arrays, name, values):
    array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    arrays.AddArray(array)


def with_fields(data):
    """Among other arrays, p on the points and q on the cells."""
    points = np.array([data.GetPoint(index) for index in range(data.GetNumberOfPoints())])
    for name in "abU":
        add(data.GetPointData(), name, points.astype(np.float32))
    add(data.GetPointData(), "p", points @ SLOPE)
    data.GetPointData().SetActiveScalars("p")
    add(data.GetCellData(), "q", vtk_to_numpy(through(vtkCellCenters, data).GetPoints().GetData()) @ SLOPE)
    words = vtkStringArray()
    words.SetName("case name")
    words.InsertNextValue("two words")
    data.GetFieldData().AddArray(words)
    return data


def image(origin=(0, 0, 0)):
    data = vtkImageData()
    data.SetDimensions(5, 3, 3)
    data.SetOrigin(origin)
    data.SetSpacing(0.25, 0.5, 0.5)
    return data


def polyhedra():
    hexes, mixed = through(vtkAppendFilter, image()), vtkUnstructuredGrid()
    mixed.SetPoints(hexes.GetPoints())
    for index in range(hexes.GetNumberOfCells()):
        cell, stream = hexes.GetCell(index), vtkIdList()
        if index % 2:
            mixed.InsertNextCell(cell.GetCellType(), cell.GetPointIds())
            continue
        stream.InsertNextId(6)
        for face in range(6):
            corners = [cell.GetFace(face).GetPointId(corner) for corner in (0, 1, 3, 2)]
            for each in (4, *corners):
                stream.InsertNextId(each)
        mixed.InsertNextCell(42, stream)
    return mixed


def write(writer, data, path, *settings):
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for name, *arguments in settings:
        getattr(writer, name)(*arguments)
    assert writer.Write()
    return path


def assert_read(path, cells=16):
    for name in "pq":
        points, values, _ = read_export(path, name)
        assert values == pytest.approx(points @ SLOPE, abs=1e-5)
    assert len(values) == cells


@pytest.mark.parametrize("form", ["Ascii", "Binary", "Appended", "raw"])
@pytest.mark.parametrize("packing", ["None", "ZLib", "LZMA", "LZ4"])
def test_every_encoding(tmp_path, form, packing):
    for word, order in itertools.product((32, 64), ("Big", "Little")):
        settings = (
            [("SetDataModeToAppended",), ("EncodeAppendedDataOff",)] if form == "raw" else [(f"SetDataModeTo{form}",)]
        )
        settings += [
            (f"SetCompressorTypeTo{packing}",),
            (f"SetHeaderTypeToUInt{word}",),
            (f"SetByteOrderTo{order}Endian",),
        ]
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
        assert_read(write(writer, with_fields(polyhedra()), tmp_path / "a.vtu", *settings, ("SetBlockSize", 200)))


@pytest.mark.parametrize("make", [image, polyhedra, lambda: through(vtkImageToStructuredGrid, image((1, 2, 3)))])
def test_every_kind_of_grid(tmp_path, make):
    for form, version in itertools.product(("ASCII", "Binary"), (42, 51)):
        settings = (f"SetFileTypeTo{form}",), ("SetFileVersion", version)
        assert_read(write(vtkIOLegacy.vtkDataSetWriter(), with_fields(make()), tmp_path / "a.vtk", *settings))
    assert_read(write(vtkIOXML.vtkXMLDataSetWriter(), with_fields(make()), tmp_path / "a.vts"))


def test_collections_give_all_their_volumes_and_their_patches(tmp_path):
    blocks = vtkMultiBlockDataSet()
    for index, data in enumerate([image(), image((1, 0, 0)), through(vtkGeometryFilter, image())]):
        blocks.SetBlock(index, with_fields(data))
        blocks.GetMetaData(index).Set(blocks.NAME(), f"part {index}")
    assert_read(path := write(vtkIOXML.vtkXMLMultiBlockDataWriter(), blocks, tmp_path / "a.vtm"), 32)
    assert Mesh(path).describe()["areas"] == {"part 2": pytest.approx(6)}
    for name, origin in (("a", 0), ("b", 1)):
        grid = with_fields(through(vtkAppendFilter, image((origin, 0, 0))))
        write(vtkIOXML.vtkXMLUnstructuredGridWriter(), grid, tmp_path / f"{name}.vtu")
    listed = '<PUnstructuredGrid><Piece Source="a.vtu"/><Piece Source="b.vtu"/></PUnstructuredGrid>'
    (path := tmp_path / "a.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid">{listed}</VTKFile>')
    assert_read(path, 32)
    assert Mesh(path).describe()["areas"] == {"wall": pytest.approx(10)}


def test_face_numbers_are_patches(tmp_path):
    surface = through(vtkGeometryFilter, image())
    centres = vtk_to_numpy(through(vtkCellCenters, surface).GetPoints().GetData())
    add(surface.GetCellData(), "ModelFaceID", 1 + (centres[:, 0] == 0))
    path = write(vtkIOXML.vtkXMLPolyDataWriter(), surface, tmp_path / "a.vtp")
    assert Mesh(path).describe()["areas"] == pytest.approx({"face1": 5, "face2": 1})


def test_a_pressure_named_as_openfoam_does_is_doubted(tmp_path):
    path = write(vtkIOXML.vtkXMLDataSetWriter(), with_fields(image()), tmp_path / "a.vti")
    cube = Box([0, 0, 0], [1, 1, 1])
    assert "kinematic" in PressureFile(path).placed(cube).warnings_for(Fluid(1.0, 1000.0))[0]
    assert not PressureFile(path).placed(cube).warnings_for(Fluid(1.0))
    assert not PressureFile(path, kinematic=False).placed(cube).warnings_for(Fluid(1.0, 1000.0))


def test_a_tiny_file_cannot_declare_a_huge_grid(tmp_path):
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9000 9000 9000"
    )
    (tmp_path / "a.vti").write_text(
        '<VTKFile type="ImageData"><ImageData><Piece Extent="0 9000 0 9000 0 90"/></ImageData></VTKFile>'
    )
    for name in ("a.vtk", "a.vti"):
        with pytest.raises(InputError, match="limit"):
            read_export(tmp_path / name, "p")
