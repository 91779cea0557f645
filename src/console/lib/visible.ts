// Shows invisible and text-direction characters as escapes, so that a name cannot disguise itself. Names
// reach the page in many ways (tables, titles, toasts, the server's errors), so this hooks into Preact and
// treats all text.

import { Fragment, options, type VNode } from "preact";
import { visibleText } from "../../contract/visible-text.ts";

const SPOKEN_ATTRIBUTES = ["title", "aria-label", "alt"];

/** For text of several lines, in which line breaks and tabs can be seen as they are. */
export function visibleLines(text: string): string {
  return text.replace(/[^\r\n\t]+/g, visibleText);
}

function spelled(children: unknown, spell: (text: string) => string): unknown {
  if (Array.isArray(children)) return children.map((child) => spelled(child, spell));
  return typeof children === "string" ? spell(children) : children;
}

/** Call once, before anything is drawn. What is typed, copied or sent keeps its characters. */
export function showHiddenCharacters(): void {
  const earlier = options.vnode;
  options.vnode = (vnode: VNode<Record<string, unknown>>): void => {
    const { type } = vnode;
    const props: Record<string, unknown> = vnode.props;
    if (typeof type === "string" || type === Fragment) {
      if (props.children)
        props.children = spelled(props.children, type === "pre" ? visibleLines : visibleText);
      for (const name of SPOKEN_ATTRIBUTES) if (props[name]) props[name] = spelled(props[name], visibleText);
    }
    earlier?.(vnode);
  };
}
