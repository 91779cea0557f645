import type { VNode } from "preact";
import type { DeltaspaceMember } from "../../contract/storage.ts";
import { fileLink } from "../buckets/links.ts";
import { ChartFrame, type Plot, ticksUpTo } from "../charts/frame.tsx";
import { bytes, percent } from "../lib/format.ts";

/** A delta above this share of its file is marked as poor. It is half of the default max ratio. */
export const POOR_SHARE = 0.25;
/**
 * The axis reaches at least this share, so that small deltas look small and most charts have the same scale.
 */
const SMALLEST_SCALE = 0.3;
const LABELLED_SLOT = 40;
const WIDEST_SLOT = 72;

export function storedShare({ size, stored_size }: DeltaspaceMember): number {
  return stored_size / Math.max(size, 1);
}

export function memberName({ key, version_id }: DeltaspaceMember): string {
  if (key === null) return "Deleted or hidden file";
  return version_id ? `${key} (an earlier version)` : key;
}

/** One bar for each delta, oldest first. Drift shows as a rising staircase. */
export function LayersChart({ bucket, members }: { bucket: string; members: DeltaspaceMember[] }): VNode {
  const highest = Math.max(SMALLEST_SCALE, ...members.map(storedShare));

  const draw = ({ left, width, bottom, y }: Plot): VNode[] => {
    const slot = Math.min(WIDEST_SLOT, width / members.length);
    return members.map((member, index) => {
      const share = storedShare(member);
      const height = Math.max(2, bottom - y(share));
      const x = left + index * slot;
      return (
        // The deltaspace's table has the same links for the keyboard.
        <a
          key={member.id}
          href={member.key === null ? undefined : fileLink(bucket, member.key, member.version_id)}
          tabindex={-1}
        >
          <title>{`${memberName(member)}\n${bytes(member.stored_size)} for ${bytes(member.size)} (${percent(share)})`}</title>
          <rect class="reach" x={x} width={slot} height={bottom} />
          <rect
            class={share > POOR_SHARE ? "layer poor" : "layer"}
            x={x + slot * 0.15}
            y={bottom - height}
            width={slot * 0.7}
            height={height}
            rx="2"
          />
          {slot >= LABELLED_SLOT && (
            <text x={x + slot / 2} y={bottom - height - 5} text-anchor="middle">
              {percent(share)}
            </text>
          )}
        </a>
      );
    });
  };

  return (
    <ChartFrame
      label="Each delta as a share of its file, oldest first"
      height={150}
      axis={{ ticks: ticksUpTo(highest), format: percent }}
      span={["Delta ÷ original, oldest first", ""]}
    >
      {draw}
    </ChartFrame>
  );
}
