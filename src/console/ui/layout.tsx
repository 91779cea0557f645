import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { visibleText } from "../../contract/visible-text.ts";
import type { Options } from "./fields.tsx";
import { Icon } from "./icon.tsx";

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${visibleText(title)} · Varve`;
  }, [title]);
}

interface Headed {
  title: string;
  about?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, about, actions, parent, children }: Headed & { parent?: Destination }): VNode {
  useTitle(title);
  return (
    <div class="page">
      <header class="heading">
        <div>
          <div class="title">
            {parent && (
              <>
                <a href={parent.href}>{parent.text}</a>
                <Icon name="right" />
              </>
            )}
            <h1>{title}</h1>
          </div>
          {about && <p class="muted">{about}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

export function Card({ title, about, actions, children }: Headed): VNode {
  return (
    <section class="card" aria-label={title}>
      <header class="heading">
        <div>
          <h2>{title}</h2>
          {about && <p class="muted">{about}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

export interface Destination {
  href: string;
  text: string;
}

export function Tabs({
  label,
  tabs,
  current,
}: {
  label: string;
  tabs: Destination[];
  current: string;
}): VNode {
  const element = useRef<HTMLElement>(null);
  // On a phone the current tab may lie beyond the edge.
  useEffect(() => {
    element.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  }, [current]);
  return (
    <nav ref={element} class="tabs" aria-label={label}>
      {tabs.map(({ href, text }) => (
        <a key={href} href={href} aria-current={href === current ? "page" : undefined}>
          {text}
        </a>
      ))}
    </nav>
  );
}

interface SegmentsProps<T> {
  label: string;
  options: Options<T>;
  value: T;
  onChange(value: NoInfer<T>): void;
}

/** A choice between a few views of one thing. */
export function Segments<T>({ label, options, value, onChange }: SegmentsProps<T>): VNode {
  return (
    <fieldset class="segments" aria-label={label}>
      {options.map(([option, text]) => (
        <button key={text} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}
