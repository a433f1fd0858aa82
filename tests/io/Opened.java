// Opens files with Bio-Formats, as Fiji's importer does. See bioformats.py.

import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import loci.common.DebugTools;
import loci.formats.ChannelSeparator;
import loci.formats.FormatTools;
import loci.formats.IFormatReader;
import loci.formats.MetadataTools;
import loci.formats.meta.IMetadata;
import ome.units.UNITS;
import ome.units.quantity.Length;
import ome.units.quantity.Time;

public class Opened {
    /** The arguments are a folder for the answers, and then the files. */
    public static void main(String[] arguments) throws Exception {
        DebugTools.setRootLevel("OFF");
        IFormatReader reader = new ChannelSeparator();
        for (int file = 1; file < arguments.length; file++) {
            IMetadata facts = MetadataTools.createOMEXMLMetadata();
            reader.setMetadataStore(facts);
            reader.setId(arguments[file]);
            for (int series = 0; series < reader.getSeriesCount(); series++) {
                reader.setSeries(series);
                String stem = String.format("%d-%04d", file - 1, series);
                Files.write(Path.of(arguments[0], stem + ".txt"), described(reader, facts, series));
                copyPlanes(reader, Path.of(arguments[0], stem + ".raw"));
            }
            reader.close();
        }
    }

    static List<String> described(IFormatReader reader, IMetadata facts, int series) {
        Time step = facts.getPixelsTimeIncrement(series);
        List<String> lines = new ArrayList<>(List.of(
            reader.getFormat(),
            (reader.isLittleEndian() ? "< " : "> ") + FormatTools.getPixelTypeString(reader.getPixelType()),
            String.format("%s %s %s %s %s", reader.getSizeT(), reader.getSizeC(), reader.getSizeZ(),
                reader.getSizeY(), reader.getSizeX()),
            String.format("%s %s %s", reader.getModuloT().length(), reader.getModuloC().length(),
                reader.getModuloZ().length()),
            String.format("%s %s %s %s", micrometres(facts.getPixelsPhysicalSizeZ(series)),
                micrometres(facts.getPixelsPhysicalSizeY(series)),
                micrometres(facts.getPixelsPhysicalSizeX(series)),
                step == null ? 0 : step.value(UNITS.SECOND))));
        for (int channel = 0; channel < facts.getChannelCount(series); channel++) {
            String name = facts.getChannelName(series, channel);
            lines.add(name == null ? "" : name);
        }
        return lines;
    }

    static Number micrometres(Length length) {
        Number value = length == null ? null : length.value(UNITS.MICROMETER);
        return value == null ? 0 : value;
    }

    static void copyPlanes(IFormatReader reader, Path target) throws Exception {
        try (OutputStream planes = Files.newOutputStream(target)) {
            for (int t = 0; t < reader.getSizeT(); t++)
                for (int c = 0; c < reader.getSizeC(); c++)
                    for (int z = 0; z < reader.getSizeZ(); z++)
                        planes.write(reader.openBytes(reader.getIndex(z, c, t)));
        }
    }
}
