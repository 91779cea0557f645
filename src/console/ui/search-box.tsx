import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { linkHere, navigate, usePlace } from "../lib/router.ts";
import { Icon } from "./icon.tsx";

const TYPING_PAUSE_MS = 200;

/** Keeps its text in the address, under `parameter`. */
export function SearchBox({ label, parameter }: { label: string; parameter: string }): VNode {
  const place = usePlace();
  const [typed, setTyped] = useState<string | null>(null);
  useEffect(() => {
    if (typed === null) return undefined;
    const timer = setTimeout(() => {
      navigate(linkHere({ [parameter]: typed, page: null }), { replace: true });
      setTyped(null);
    }, TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [typed]);

  return (
    <label class="search">
      <Icon name="search" />
      <input
        type="search"
        aria-label={label}
        placeholder={label}
        spellcheck={false}
        autocapitalize="off"
        value={typed ?? place.query.get(parameter) ?? ""}
        onInput={(event) => setTyped(event.currentTarget.value)}
      />
    </label>
  );
}
