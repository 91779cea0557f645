import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { StatsHistory } from "../../contract/storage.ts";
import { ChartFrame, type Plot, ticksUpTo } from "../charts/frame.tsx";
import { bytes, day } from "../lib/format.ts";
import { Legend } from "../ui/values.tsx";

const DAY_MS = 86_400_000;
const SMALLEST_SCALE = 4096;

interface Point {
  time: number;
  original: number;
  stored: number;
}

/** With only one day of history, a zero point for the day before is added, so that there is a line to draw. */
function pointsOf({ days }: StatsHistory): Point[] {
  const points = days.map((entry) => ({
    time: Date.parse(entry.day),
    original: entry.total_size,
    stored: entry.compressed_size,
  }));
  const [first, second] = points;
  return first && !second ? [{ time: first.time - DAY_MS, original: 0, stored: 0 }, first] : points;
}

export function HistoryChart({ history }: { history: StatsHistory }): VNode | null {
  const [pointed, setPointed] = useState<number | null>(null);
  const points = pointsOf(history);
  const [first] = points;
  const last = points.at(-1);
  if (!first || !last) return null;
  const shown = points.find(({ time }) => time === pointed) ?? last;
  const highest = Math.max(SMALLEST_SCALE, ...points.flatMap(({ original, stored }) => [original, stored]));

  const draw = ({ left, width, bottom, y }: Plot): VNode => {
    const x = (time: number): number => left + ((time - first.time) / (last.time - first.time)) * width;
    const reach = width / (points.length - 1) / 2;
    return (
      <>
        {(["original", "stored"] as const).map((series) => {
          const line = `M${points.map((point) => `${x(point.time)},${y(point[series])}`).join("L")}`;
          return (
            <g key={series} class={series}>
              <path class="area" d={`${line}V${bottom}H${left}z`} />
              <path class="line" d={line} />
              <circle cx={x(shown.time)} cy={y(shown[series])} r="4" />
            </g>
          );
        })}
        {points.map(({ time }) => (
          <rect
            key={time}
            class="reach"
            x={x(time) - reach}
            width={reach * 2}
            height={bottom}
            onPointerEnter={() => setPointed(time)}
            onPointerLeave={() => setPointed(null)}
          />
        ))}
      </>
    );
  };

  return (
    <>
      <div class="row readout">
        <Legend
          entries={[
            ["original", `Original ${bytes(shown.original)}`],
            ["stored", `Stored ${bytes(shown.stored)}`],
          ]}
        />
        <small>{shown === last ? "Today" : day(shown.time)}</small>
      </div>
      <ChartFrame
        label="Original and stored bytes by day"
        height={210}
        axis={{ ticks: ticksUpTo(highest, 1024), format: bytes }}
        span={[day(first.time), day(last.time)]}
      >
        {draw}
      </ChartFrame>
    </>
  );
}
