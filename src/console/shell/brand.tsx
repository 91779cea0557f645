import type { VNode } from "preact";

/** The top edge of each layer in the sign-in page's picture of sediment. */
const SURFACES = [20, 34, 44, 66, 74, 98, 110, 118, 146];

export function Brand(): VNode {
  return (
    <span class="brand">
      <img src="/_/assets/icon.svg" alt="" width="26" height="26" />
      Varve
    </span>
  );
}

export function Strata(): VNode {
  return (
    <svg class="strata" viewBox="0 0 1200 220" preserveAspectRatio="none" aria-hidden="true">
      {SURFACES.map((top) => {
        const swell = 56 - top / 5;
        return (
          <path
            key={top}
            d={`M0 ${top + 14}C360 ${top - swell} 720 ${top + swell + 20} 1200 ${top}V220H0z`}
          />
        );
      })}
    </svg>
  );
}
