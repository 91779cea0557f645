import type { VNode } from "preact";
import type { DeltaspaceDetail } from "../../contract/storage.ts";
import { bytes } from "../lib/format.ts";
import { POOR_SHARE, storedShare } from "./layers-chart.tsx";

const HEIGHT = 126;
const THINNEST = 0.5;

/**
 * The deltaspace's stored bytes as one stacked bar, to scale: the reference at the bottom, and each delta
 * above it.
 */
export function SizeStack({ space: { reference, members } }: { space: DeltaspaceDetail }): VNode {
  const layers = [reference, ...members];
  const total = layers.reduce((sum, { stored_size }) => sum + stored_size, 0);
  const thicknesses = layers.map(({ stored_size }) => Math.max(THINNEST, (stored_size / total) * HEIGHT));
  const depth = thicknesses.reduce((sum, thickness) => sum + thickness, 0);
  let top = depth;

  return (
    <figure class="core">
      <svg viewBox={`0 0 1 ${depth}`} preserveAspectRatio="none" height={HEIGHT} aria-hidden="true">
        {layers.map((layer, index) => {
          const thickness = thicknesses[index] ?? 0;
          top -= thickness;
          const kind = layer === reference ? "reference" : storedShare(layer) > POOR_SHARE ? "poor" : "delta";
          return <rect key={layer.id} class={kind} y={top} width="1" height={thickness} />;
        })}
      </svg>
      <figcaption>{bytes(total)}</figcaption>
    </figure>
  );
}
