import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

const MARGIN = { top: 8, right: 4, bottom: 24, left: 58 };

export interface Axis {
  /** From zero to the top of the chart. */
  ticks: number[];
  format(value: number): string;
}

export interface Plot {
  left: number;
  width: number;
  bottom: number;
  y(value: number): number;
}

/** Round steps that cover `highest`. With a base of 1024 they are round in KiB, MiB and so on. */
export function ticksUpTo(highest: number, base = 10): number[] {
  const rough = highest / 4;
  const unit = base ** Math.floor(Math.log(rough) / Math.log(base));
  const step = unit * ([1, 2, 5, 10, 20, 50, 100, 200, 512].find((factor) => factor * unit >= rough) ?? base);
  return Array.from({ length: Math.ceil(highest / step) + 1 }, (_, index) => index * step);
}

interface FrameProps {
  label: string;
  height: number;
  axis: Axis;
  /** The first and the last label of the horizontal axis. */
  span: [from: string, to: string];
  children(plot: Plot): ComponentChildren;
}

/** Axes and grid, drawn at the real width so that text is never scaled. */
export function ChartFrame({ label, height, axis, span, children }: FrameProps): VNode {
  const element = useRef<SVGSVGElement>(null);
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry?.contentRect.width ?? 0));
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, []);

  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const top = axis.ticks.at(-1) ?? 1;
  const y = (value: number): number => bottom - (value / top) * (bottom - MARGIN.top);

  return (
    <svg ref={element} class="chart" height={height} aria-label={label}>
      {right > MARGIN.left && (
        <>
          {axis.ticks.map((tick) => (
            <g key={tick}>
              <line class="grid" x1={MARGIN.left} x2={right} y1={y(tick)} y2={y(tick)} />
              <text x={MARGIN.left - 10} y={y(tick) + 4} text-anchor="end">
                {axis.format(tick)}
              </text>
            </g>
          ))}
          <text x={MARGIN.left} y={height - 4}>
            {span[0]}
          </text>
          <text x={right} y={height - 4} text-anchor="end">
            {span[1]}
          </text>
          {children({ left: MARGIN.left, width: right - MARGIN.left, bottom, y })}
        </>
      )}
    </svg>
  );
}
