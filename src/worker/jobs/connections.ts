// An invocation may have six connections open. Work that opens a further one while it holds others could wait for
// ever, so concurrent work takes all that it may need before it starts.

export class ConnectionPool {
  #free: number;
  /** In order of arrival, so that small tasks cannot starve a large one. */
  readonly #waiting: { count: number; start: () => void }[] = [];

  constructor(size: number) {
    this.#free = size;
  }

  /** Runs `work` once `count` connections are free, and holds them until it ends. */
  async use<T>(count: number, work: () => Promise<T>): Promise<T> {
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
