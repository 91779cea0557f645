import type { Service } from "../strict/invocation.ts";

/** Carries a call to a service in memory. It decides when `effect` happens, and whether the caller hears of it. */
export interface Wire {
  call<T>(service: Service, effect: () => T): Promise<T>;
  /** True when a cache is to forget or garble an entry, or a body is to break off. */
  glitch(): boolean;
}
