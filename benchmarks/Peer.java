import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import org.hipparchus.geometry.euclidean.threed.Vector3D;
import org.orekit.estimation.iod.IodGauss;
import org.orekit.estimation.iod.IodGooding;
import org.orekit.frames.Frame;
import org.orekit.frames.FramesFactory;
import org.orekit.orbits.Orbit;
import org.orekit.time.AbsoluteDate;

/**
 * Times Orekit inside the JVM. Arguments: gauss or gooding, the input and the output.
 * An input row has three times, three sight lines and three sites, in s and km. An output row is
 * the middle state, or NaN. Prints the microseconds a triplet of the fastest pass.
 */
public class Peer {
  static final double MU = 3.986004418e14;
  static final Frame GCRF = FramesFactory.getGCRF();
  /** Long enough for the JVM to warm up. */
  static final long NANOSECONDS = 5_000_000_000L;

  record Sighting(AbsoluteDate date, Vector3D line, Vector3D site) {
    static Sighting of(double[] row, int k) {
      return new Sighting(
          AbsoluteDate.ARBITRARY_EPOCH.shiftedBy(row[k]),
          new Vector3D(Arrays.copyOfRange(row, 3 + 3 * k, 6 + 3 * k)),
          new Vector3D(Arrays.copyOfRange(row, 12 + 3 * k, 15 + 3 * k)).scalarMultiply(1000));
    }

    double rangeTo(Orbit orbit) {
      return orbit.shiftedBy(date.durationFrom(orbit.getDate())).getPosition().distance(site);
    }
  }

  record Triplet(Sighting a, Sighting b, Sighting c) {
    static Triplet parse(String text) {
      double[] row = Arrays.stream(text.split(" ")).mapToDouble(Double::parseDouble).toArray();
      return new Triplet(Sighting.of(row, 0), Sighting.of(row, 1), Sighting.of(row, 2));
    }

    Orbit gauss() {
      return new IodGauss(MU)
          .estimate(GCRF, a.site, a.date, a.line, b.site, b.date, b.line, c.site, c.date, c.line);
    }

    Orbit gooding() {
      Orbit seed = gauss();
      return new IodGooding(MU)
          .estimate(GCRF, a.site, b.site, c.site, a.line, a.date, b.line, b.date, c.line, c.date,
              a.rangeTo(seed), c.rangeTo(seed));
    }
  }

  static String text(Orbit orbit) {
    if (orbit == null) return "nan ".repeat(6);
    StringBuilder row = new StringBuilder();
    for (Vector3D part : List.of(orbit.getPosition(), orbit.getPVCoordinates().getVelocity())) {
      for (double value : part.toArray()) row.append(value / 1000).append(' ');
    }
    return row.toString();
  }

  public static void main(String[] args) throws Exception {
    Function<Triplet, Orbit> method = args[0].equals("gauss") ? Triplet::gauss : Triplet::gooding;
    List<Triplet> triplets =
        Files.readAllLines(Path.of(args[1])).stream().map(Triplet::parse).toList();
    Orbit[] found = new Orbit[triplets.size()];
    long fastest = Long.MAX_VALUE;
    for (long began = System.nanoTime(); System.nanoTime() - began < NANOSECONDS; ) {
      long start = System.nanoTime();
      for (int k = 0; k < found.length; k++) {
        try {
          found[k] = method.apply(triplets.get(k));
        } catch (RuntimeException failure) {
          found[k] = null;
        }
      }
      fastest = Math.min(fastest, System.nanoTime() - start);
    }
    try (PrintWriter out = new PrintWriter(args[2])) {
      for (Orbit orbit : found) out.println(text(orbit));
    }
    System.out.println(fastest / 1e3 / found.length);
  }
}
