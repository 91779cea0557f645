import { useEffect, useRef } from "preact/hooks";

/**
 * The link that was followed is often gone afterwards, and the keyboard must not start again from the top. When
 * `place` changes and nothing has the focus, the element with this ref takes it. The innermost such element wins.
 */
export function useFocusKeeper(place: string): { current: HTMLElement | null } {
  const element = useRef<HTMLElement>(null);
  const previous = useRef(place);
  useEffect(() => {
    const moved = previous.current !== place;
    previous.current = place;
    if (moved && document.activeElement === document.body) element.current?.focus({ preventScroll: true });
  }, [place]);
  return element;
}
