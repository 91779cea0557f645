import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import { linkHere, usePlace } from "../lib/router.ts";
import { LinkButton } from "./button.tsx";

/** Where the present page starts. A page is named by its cursor, so each costs the same and can be linked. */
export function useCursor(): string | undefined {
  return usePlace().query.get("page") ?? undefined;
}

export function Pager({ next }: { next: string | null | undefined }): VNode | null {
  const cursor = useCursor() ?? "";
  // Cursors only lead forwards, so the way back is known just for pages that were reached from here.
  const cameFrom = useRef(new Map<string, string>()).current;
  if (next) cameFrom.set(next, cursor);
  if (!cursor && !next) return null;
  const previous = cameFrom.get(cursor);

  return (
    <nav class="pager" aria-label="Pages">
      {cursor && (
        <LinkButton icon="left" href={linkHere({ page: previous })}>
          {previous === undefined ? "First page" : "Previous"}
        </LinkButton>
      )}
      {next && (
        <LinkButton icon="right" href={linkHere({ page: next })}>
          Next
        </LinkButton>
      )}
    </nav>
  );
}
