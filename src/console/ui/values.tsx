import type { ComponentChildren, VNode } from "preact";
import { moment, relative } from "../lib/format.ts";
import { CopyButton } from "./button.tsx";

export function Time({ at }: { at: string | Date | null }): VNode {
  if (!at) return <span class="muted">Never</span>;
  return (
    <time dateTime={new Date(at).toISOString()} title={moment(at)}>
      {relative(at)}
    </time>
  );
}

export function Copyable({ text, what }: { text: string; what: string }): VNode {
  return (
    <span class="copyable">
      <code>{text}</code>
      <CopyButton text={text} what={what} />
    </span>
  );
}

export function CodeBlock({ text, what }: { text: string; what: string }): VNode {
  return (
    <figure class="code" aria-label={what}>
      <pre>{text}</pre>
      <CopyButton text={text} what={what} />
    </figure>
  );
}

export type Fact = [name: string, value: ComponentChildren];

/** Facts without a value are left out. */
export function Facts({ facts }: { facts: Fact[] }): VNode {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Figure({ name, value, note }: { name: string; value: string; note: string }): VNode {
  return (
    <section class="figure" aria-label={name}>
      <h2>{name}</h2>
      <strong>{value}</strong>
      <small>{note}</small>
    </section>
  );
}

/** Stored bytes drawn over original bytes. `scale` is the size that fills the width. */
export function SizeBar({
  original,
  stored,
  scale,
}: {
  original: number;
  stored: number;
  scale?: number;
}): VNode {
  const full = Math.max(scale ?? 0, original, stored, 1);
  const width = (size: number): string => `${size > 0 ? Math.max(0.6, (size / full) * 100) : 0}%`;
  return (
    <svg class="size-bar" aria-hidden="true">
      <rect class="original" width={width(original)} height="100%" rx="3" />
      <rect class="stored" width={width(stored)} height="100%" rx="3" />
    </svg>
  );
}

export function Legend({ entries }: { entries: [swatch: string, text: string][] }): VNode {
  return (
    <ul class="legend">
      {entries.map(([swatch, text]) => (
        <li key={swatch} class={swatch}>
          {text}
        </li>
      ))}
    </ul>
  );
}
