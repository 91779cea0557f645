// Cloudflare's list prices in dollars a month, with what Workers Paid and R2's free tier include.
// docs/costs.md gives their date.

const MILLION = 1e6;

const PRICES = {
  storedBytes: { included: 10e9, each: 0.015 / 1e9 },
  classA: { included: MILLION, each: 4.5 / MILLION },
  classB: { included: 10 * MILLION, each: 0.36 / MILLION },
  invocations: { included: 10 * MILLION, each: 0.3 / MILLION },
  cpuMilliseconds: { included: 30 * MILLION, each: 0.02 / MILLION },
  rowsRead: { included: 25_000 * MILLION, each: 0.001 / MILLION },
  rowsWritten: { included: 50 * MILLION, each: 1 / MILLION },
  indexBytes: { included: 5e9, each: 0.75 / 1e9 },
  kvReads: { included: 10 * MILLION, each: 0.5 / MILLION },
  kvWrites: { included: MILLION, each: 5 / MILLION },
  queueOperations: { included: MILLION, each: 0.4 / MILLION },
  logBytes: { included: 50e9, each: 0.25 / 1e9 },
};

export const WORKERS_PAID_DOLLARS = 5;

export type Meter = keyof typeof PRICES;
export type Consumption = Partial<Record<Meter, number>>;

const METERS = Object.keys(PRICES) as Meter[];

export function dollarsFor(use: Consumption, meters: readonly Meter[] = METERS): number {
  return meters.reduce((total, meter) => {
    const { included, each } = PRICES[meter];
    return total + Math.max(0, (use[meter] ?? 0) - included) * each;
  }, 0);
}

/** Adds up consumptions, each taken a number of times. */
export function sumOf(...terms: [times: number, use: Consumption][]): Consumption {
  const total = (meter: Meter): number =>
    terms.reduce((sum, [times, use]) => sum + times * (use[meter] ?? 0), 0);
  return Object.fromEntries(METERS.map((meter) => [meter, total(meter)]));
}
