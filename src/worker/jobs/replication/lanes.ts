// An invocation has six connections, and a call whose body waits for a seventh would never end. So keys that go
// concurrently share four, which leaves one for D1 and one for a cache or the queue.

export const CONNECTIONS = 4;

export class Lanes {
  #free = CONNECTIONS;
  /** In order of arrival, so that small objects cannot starve a large one. */
  readonly #waiting: { count: number; start: () => void }[] = [];

  async holding<T>(count: number, work: () => Promise<T>): Promise<T> {
    await new Promise<void>((start) => {
      this.#waiting.push({ count, start });
      this.#admit();
    });
    try {
      return await work();
    } finally {
      this.#free += count;
      this.#admit();
    }
  }

  #admit(): void {
    for (let next = this.#waiting[0]; next && next.count <= this.#free; next = this.#waiting[0]) {
      this.#waiting.shift();
      this.#free -= next.count;
      next.start();
    }
  }
}
