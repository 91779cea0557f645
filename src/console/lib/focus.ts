import { useEffect, useRef } from "preact/hooks";

/**
 * Following a link often removes it from the page, which sends the keyboard focus back to the top. So when
 * `place` changes and nothing has the focus, the element with this ref takes it. The innermost such element
 * wins.
 */
export function useFocusAfterNavigation(place: string): { current: HTMLElement | null } {
  const element = useRef<HTMLElement>(null);
  const previous = useRef(place);
  useEffect(() => {
    const moved = previous.current !== place;
    previous.current = place;
    if (moved && document.activeElement === document.body) element.current?.focus({ preventScroll: true });
  }, [place]);
  return element;
}
