// A small router over the History API. Object keys go in the query, never in the path, where browsers would
// resolve a `..`.

import { Store, useStore } from "./store.ts";
import { mayDiscard } from "./unsaved.ts";

const BASE = "/_/";

export interface Place {
  segments: string[];
  query: URLSearchParams;
}

export type Query = Record<string, string | null | undefined>;

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    // A mistyped link names nothing, and the page says so.
    return segment;
  }
}

function currentPlace(): Place {
  return {
    segments: location.pathname.slice(BASE.length).split("/").filter(Boolean).map(decodeSegment),
    query: new URLSearchParams(location.search),
  };
}

const place = new Store(currentPlace());
let shownUrl = new URL(location.href);

function showPlace(): void {
  shownUrl = new URL(location.href);
  place.set(currentPlace());
}

export function usePlace(): Place {
  return useStore(place);
}

export function link(segments: string[], query: Query = {}): string {
  const search = Object.entries(query)
    .flatMap(([name, value]) => (value ? `${name}=${encodeURIComponent(value).replaceAll("%2F", "/")}` : []))
    .join("&");
  return BASE + segments.map(encodeURIComponent).join("/") + (search && `?${search}`);
}

/** The present page with some of its query changed. */
export function linkHere(changes: Query): string {
  return link(place.value.segments, { ...Object.fromEntries(place.value.query), ...changes });
}

export function navigate(href: string, { replace = false } = {}): void {
  const previousPath = location.pathname;
  history[replace ? "replaceState" : "pushState"](null, "", href);
  showPlace();
  if (location.pathname !== previousPath) scrollTo(0, 0);
}

function followLink(event: MouseEvent): void {
  if (event.defaultPrevented || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
  const href = event.target instanceof Element ? event.target.closest("a")?.getAttribute("href") : null;
  if (!href?.startsWith(BASE) || href.startsWith(`${BASE}api/`)) return;
  event.preventDefault();
  if (mayLeaveFor(new URL(href, shownUrl))) navigate(href);
}

/** A page keeps its forms while only its query changes. */
function mayLeaveFor({ pathname }: URL): boolean {
  return pathname === shownUrl.pathname ? mayDiscard("dialog") : mayDiscard("dialog", "page");
}

function followHistory(event: Event): void {
  if (mayLeaveFor(new URL(location.href))) {
    showPlace();
    return;
  }
  // A `popstate` cannot be cancelled. So hide it from the other listeners, and put the previous URL back.
  event.stopImmediatePropagation();
  history.pushState(null, "", shownUrl);
}

/** Makes every plain link into the console navigate without a reload. */
export function startRouter(): void {
  addEventListener("popstate", followHistory);
  addEventListener("click", followLink);
}
