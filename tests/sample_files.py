"""The box [0, 1] x [0, 2] x [0, 3] in many formats. Where they name patches, its face x = 0 is the inlet."""

import io
import json
import struct
import zipfile

import numpy as np

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 2, 0], [0, 2, 0], [0, 0, 3], [1, 0, 3], [1, 2, 3], [0, 2, 3]], float)
QUADS = np.array([[0, 4, 7, 3], [1, 2, 6, 5], [0, 1, 5, 4], [3, 7, 6, 2], [0, 3, 2, 1], [4, 5, 6, 7]])
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def rows(form, table, first=1):
    return "".join(form.format(number, *row) + "\n" for number, row in enumerate(np.asarray(table).tolist(), first))


def nastran(form="small"):
    grid = {
        "small": "GRID    {:8d}        {:6.1f}+0{:8.3f}{:8.3f}",
        "large": "GRID*   {:16d}" + " " * 16 + "{:16.8E}{:16.8E}*\n*       {:16.8E}",
        "free": "grid,{},,{},{},{}",
    }[form]
    shells = rows("CQUAD4  {:8d}{:8d}{:8d}{:8d}{:8d}{:8d}", np.column_stack([[1, 2, 2, 2, 2, 2], QUADS + 1]))
    return f'BEGIN BULK\n$HMNAME PROP 1"inlet"\n{rows(grid, CORNERS)}{shells}ENDDATA\n'.encode()


def abaqus():
    part = f"*Node\n{rows('{}, {}, {}, {}', CORNERS)}*Element, type=C3D8R\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
    assembly = "*Instance, name=one, part=Brick\n5, 0, 0\n5, 0, 0, 5, 0, 1, 90\n*End Instance\n"
    surface = (
        "*Elset, elset=_s, internal, instance=one, generate\n1, 1, 1\n*Surface, type=ELEMENT, name=inlet\n_s, S6\n"
    )
    return (
        f"*Heading\n** a comment\n*Part, name=Brick\n{part}*End Part\n*Assembly, name=A\n{assembly}{surface}".encode()
    )


def fluent(is_binary=False):
    def section(kind, head, table):
        if not is_binary:
            body = rows(
                "{1} {2} {3}" if kind == 10 else " ".join(f"{{{k + 1}:x}}" for k in range(table.shape[1])), table
            )
            return f"({kind} ({head})(\n{body}))\n".encode()
        body = table.astype("<f8" if kind == 10 else "<i4").tobytes()
        return f"(30{kind} ({head})(".encode() + body + f")\nEnd of Binary Section 30{kind})\n".encode()

    faces = np.column_stack([QUADS + 1, [1] * 6, [0] * 6])
    head = b'(0 "a brick (one cell)")\n(2 3)\n(10 (0 1 8 0))\n(13 (0 1 6 0))\n(12 (2 1 1 1 4))\n'
    body = section(10, "1 1 8 1 3", CORNERS) + section(13, "a 1 1 a 4", faces[:1])
    body += section(13, "b 2 6 3 0", np.column_stack([[4] * 5, faces[1:]]))
    return head + body + b"(45 (2 fluid water)())\n(45 (10 velocity-inlet inlet)())\n(45 (11 wall wall)())\n"


def three_mf(levels=0):
    """With each level, twice as many."""
    mesh = "<vertices>" + rows('<vertex x="{1}" y="{2}" z="{3}"/>', CORNERS) + "</vertices><triangles>"
    mesh += rows('<triangle v1="{1}" v2="{2}" v3="{3}"/>', TRIANGLES) + "</triangles>"
    objects = f'<object id="0" name="brick"><mesh>{mesh}</mesh></object>'
    for level in range(levels):
        pair = "".join(
            f'<component objectid="{level}" transform="1 0 0 0 1 0 0 0 1 {x} 0 0"/>' for x in (0, 2 << level)
        )
        objects += f'<object id="{level + 1}"><components>{pair}</components></object>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        model = f'<model><resources>{objects}</resources><build><item objectid="{levels}"/></build></model>'
        archive.writestr(zipfile.ZipInfo("3D/3dmodel.model"), model)
    return stream.getvalue()


def glb(shifts=((0, 0, 0),)):
    """Positions are normalised shorts with a stride, one is mended by a sparse accessor, and the mesh is instanced."""
    shorts = np.pad(CORNERS / [1, 2, 3] * 32767, [(0, 0), (0, 1)]).astype("<i2")
    parts = [shorts * (np.arange(8) != 6)[:, None], TRIANGLES.astype("<u2"), np.array([6], "<u4"), shorts[6]]
    parts.append(np.array(shifts, "<f4"))
    ends = np.cumsum([each.nbytes for each in parts]).tolist()
    views = [
        {"buffer": 0, "byteOffset": end - a.nbytes, "byteLength": a.nbytes} for a, end in zip(parts, ends, strict=True)
    ]
    views[0]["byteStride"] = 8
    sparse = {"count": 1, "indices": {"bufferView": 2, "componentType": 5125}, "values": {"bufferView": 3}}
    document = {
        "buffers": [{"byteLength": ends[-1]}],
        "bufferViews": views,
        "accessors": [
            {"bufferView": 0, "componentType": 5122, "normalized": True, "count": 8, "type": "VEC3", "sparse": sparse},
            {"bufferView": 1, "componentType": 5123, "count": 36, "type": "SCALAR"},
            {"bufferView": 4, "componentType": 5126, "count": len(shifts), "type": "VEC3"},
        ],
        "meshes": [{"name": "brick", "primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "nodes": [
            {
                "mesh": 0,
                "scale": [1, 2, 3],
                "extensions": {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 2}}},
            }
        ],
        "scenes": [{"nodes": [0]}],
    }
    chunks = [(b"JSON", json.dumps(document).encode()), (b"BIN\0", b"".join(each.tobytes() for each in parts))]
    body = b"".join(struct.pack("<I", len(data)) + kind + data for kind, data in chunks)
    return b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body


def obj():
    faces = rows("f {1} {2} {3} {4} #a face", QUADS + 1).split("\n", 1)
    return (
        f"# in C:\\parts\\\n{rows('v {1} {2} {3}', CORNERS)}g inlet # first\n{faces[0]}\ng Body #2\n{faces[1]}".encode()
    )


def legacy_vtk():
    head = "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 8 float\n"
    return f"{head}{rows('{1} {2} {3}', CORNERS)}POLYGONS 6 30\n{rows('4 {1} {2} {3} {4}', QUADS)}".encode()


def vtp():
    def array(name, values, more=""):
        text = " ".join(map(str, np.ravel(values)))
        return f'<DataArray type="Int32" Name="{name}" format="ascii" {more}>{text}</DataArray>'

    points = array("Points", CORNERS, 'NumberOfComponents="3"')
    polys = array("connectivity", QUADS) + array("offsets", range(4, 25, 4))
    piece = f'<Piece NumberOfPoints="8"><Points>{points}</Points><Polys>{polys}</Polys></Piece>'
    return f'<VTKFile type="PolyData"><PolyData>{piece}</PolyData></VTKFile>'.encode()


def partitioned_gmsh():
    """The brick is the entity 1 of the model, and the entity 7 of its only partition."""
    entities = "$Entities\n0 0 0 0\n$EndEntities\n$PartitionedEntities\n1\n0\n0 0 1 1\n"
    entities += "5 2 1 1 1 0 0 0 0 2 3 1 9 0\n7 3 1 1 1 0 0 0 1 2 3 0 0\n$EndPartitionedEntities\n"
    nodes = f"$Nodes\n1 8 1 8\n3 7 0 8\n{rows('{0}', CORNERS)}{rows('{1} {2} {3}', CORNERS)}$EndNodes\n"
    elements = "$Elements\n2 2 1 2\n2 5 3 1\n1 1 5 8 4\n3 7 5 1\n2 1 2 3 4 5 6 7 8\n$EndElements\n"
    names = '$PhysicalNames\n1\n2 9 "inlet"\n$EndPhysicalNames\n'
    return f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{names}{entities}{nodes}{elements}".encode()


NAMED = {
    "small.nas": nastran(),
    "large.bdf": nastran("large"),
    "free.nas": nastran("free"),
    "a.inp": abaqus(),
    "text.msh": fluent(),
    "binary.cas": fluent(True),
    "wide.msh": fluent().decode().encode("utf-16"),
    "gmsh.msh": partitioned_gmsh(),
    "a.obj": obj(),
}
ALL = NAMED | {"a.3mf": three_mf(), "a.glb": glb(), "a.vtk": legacy_vtk(), "a.vtp": vtp()}
