import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.io.helpers import copy, values
from unsmear import UnsmearError
from unsmear.io import open_image
from unsmear.io.raw import RawArray


@pytest.mark.parametrize("order", ["C", "F"])
def test_npy(tmp_path, order):
    pixels = np.asarray(values((6, 7, 8)), order=order)
    np.save(tmp_path / "in.npy", pixels)
    copy(tmp_path / "in.npy", tmp_path / "out.npy")
    assert np.array_equal(np.load(tmp_path / "out.npy"), pixels)


def test_a_pickle_in_an_npy_is_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(UnsmearError, match="real numbers"):
        open_image(tmp_path / "a.npy")


X, Y = [400.0, 400.5, 401.0, 401.5], [1.5, 1234.25, -3.0, 0.002]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("nm,Intensité\n400,1.5\n400.5,1234.25\n401,-3\n401.5,2e-3\n", "utf-8-sig"),
        (
            "Run 7\r\n\r\nnm;Intensité\r\n400;1,5\r\n400,5;1.234,25\r\n401;-3\r\n401,5;0,002\r\n;\r\n",
            "cp1252",
        ),
        ("nm\tIntensité\n400\t1,5\n400,5\t1234,25\n401\t−3\n401,5\t2E-03\nEnd of data\n", "utf-16"),
        ("# nm Intensité\n  400  1.5\n400.5 1234.25\n# a remark\n401 -3\n401.5 .002\n", "utf-8"),
        (
            '"nm","Intensité"\n"400","1.5"\n"400.5","1,234.25"\n"401","-3"\n"401.5","0.002"\n',
            "utf-16-le",
        ),
        (
            "Intensité,note,nm\n1.5,ok,４００\n1234.25,ok,400.5\n-3,low,401\n0.002,ok,401.5\n",
            "utf-8",
        ),
        (",nm,Intensité\n0,400,1.5\n1,400.5,1234.25\n2,401,-3\n3,401.5,0.002\n", "utf-8"),
    ],
)
def test_a_spectrum_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "in.CSV").write_bytes(text.encode(encoding))
    for image in (
        open_image(tmp_path / "in.CSV"),
        copy(tmp_path / "in.CSV", tmp_path / "out.csv", np.float64),
    ):
        assert (list(image.read()), list(image.headers["abscissa"][1])) == (Y, X)
        assert image.channels[0].name == "Intensité"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,5\n7,25\n3,5\n4\n", [1.5, 7.25, 3.5, 4]),
        ("1,5\n2,25\n3,5\n4,1\n", [5, 25, 5, 1]),
        ("1,2\n2,\n3,4\n4,5\n", [2, np.nan, 4, 5]),
    ],
)
def test_commas_and_gaps(tmp_path, text, expected):
    (tmp_path / "a.txt").write_text(text)
    np.testing.assert_array_equal(open_image(tmp_path / "a.txt").read(), expected)


@pytest.mark.parametrize(
    ("row", "message"), [("1,oops", "line 2: 'oops'"), (",7", "line 2: the x value")]
)
def test_a_bad_cell_is_named_by_its_line(tmp_path, row, message):
    (tmp_path / "a.csv").write_text(f"x,y\n{row}\n2,2.5\n3,4\n4,1\n")
    with pytest.raises(UnsmearError, match=message):
        open_image(tmp_path / "a.csv")


def test_a_name_never_becomes_a_formula(tmp_path):
    (tmp_path / "a.csv").write_text("x,=SUM(A1)\n1,2.5\n2,3\n3,4\n")
    copy(tmp_path / "a.csv", tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text().startswith("x,'=SUM(A1)\n")


def test_a_lif_file(tmp_path):
    pixels = values((3, 5, 6), np.uint8)
    dimensions = "".join(
        f'<DimensionDescription DimID="{i}" NumberOfElements="{n}" Origin="0" Length="{(n - 1) * s}" Unit="m" BytesInc="{b}" BitInc="0"/>'
        for i, n, s, b in [(1, 6, 1e-7, 1), (2, 5, 1e-7, 6), (3, 3, 5e-7, 30)]
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="b"><Data><Image>'
        '<ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" Resolution="8" Min="0" Max="255" '
        f'Unit="" LUTName="Gray" IsLUTInverted="0" NameOfMeasuredQuantity="" BytesInc="0" BitInc="0"/></Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>'
        '</Image></Data><Memory Size="90" MemoryBlockID="M1"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    content += (
        struct.pack("<IIBQBI", 0x70, 18, 0x2A, 90, 0x2A, 2)
        + "M1".encode("utf-16-le")
        + pixels.tobytes()
    )
    (tmp_path / "a.lif").write_bytes(content)
    image = open_image(tmp_path / "a.lif")
    assert image.axes == "ZYX" and np.array_equal(image.read(), pixels)
    assert image.pixel_size == pytest.approx({"Z": 0.5, "Y": 0.1, "X": 0.1})


@pytest.mark.parametrize("suffix", ["czi", "nd2", "lif"])
def test_a_damaged_microscope_file_is_named(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_bytes(b"not an image" * 20)
    with pytest.raises(UnsmearError, match="damaged"):
        open_image(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
def test_a_spreadsheet_error_is_a_missing_value_and_no_comment(tmp_path, error):
    (tmp_path / "a.csv").write_text(f"counts\n5\n{error}\n# a remark\n4\n1\n")
    np.testing.assert_array_equal(open_image(tmp_path / "a.csv").read(), [5, np.nan, 4, 1])
    (tmp_path / "a.csv").write_text(f"x,y\n1,5\n{error},2\n3,4\n4,1\n")
    with pytest.raises(UnsmearError, match="line 3: the x value is missing"):
        open_image(tmp_path / "a.csv")


@given(st.data())
def test_any_region_of_a_raw_array_is_read_right(tmp_path_factory, data):
    shape = data.draw(
        st.sampled_from([(70,), (300, 2000), (4, 9, 11), (2, 3, 8, 9, 3), (3, 20_000)])
    )
    whole, path = np.random.default_rng(0).random(shape), tmp_path_factory.mktemp("raw") / "a"
    path.write_bytes(b"head" + whole.astype(">f4").tobytes())
    ends = [sorted(data.draw(st.tuples(*[st.integers(0, n)] * 2))) for n in shape]
    region = tuple(slice(*pair) if pair[0] < pair[1] else slice(None) for pair in ends)
    read = RawArray(path, 4, shape, np.dtype(">f4"))[region]
    assert np.array_equal(read, whole.astype("f4")[region])
