// The two extensions of web streams that the store takes from workerd.

class FixedLengthStream extends TransformStream<Uint8Array, Uint8Array> {
  constructor(length: number) {
    let written = 0;
    super({
      transform(chunk, controller) {
        written += chunk.length;
        if (written > length) throw new TypeError("Too many bytes for a FixedLengthStream.");
        // workerd has copied a chunk by the time its write resolves, and the writer may then free it.
        controller.enqueue(new Uint8Array(chunk));
      },
      flush() {
        if (written < length) throw new TypeError("A FixedLengthStream was closed early.");
      },
    });
  }
}

interface ByobReader {
  read(view: Uint8Array, options: { min: number }): Promise<unknown>;
}

export function installWorkerdStreams() {
  Object.assign(globalThis, { FixedLengthStream });
  Object.assign(ReadableStreamBYOBReader.prototype, {
    readAtLeast(this: ByobReader, min: number, view: Uint8Array) {
      return this.read(view, { min });
    },
  });
}
