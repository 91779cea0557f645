// Encodes the windows of one segment, which must be given in order. For each window it tries a delta of the raw
// bytes, one of the deflate tokens, the zstd codec and plain Brotli, as far as they look promising, and keeps the
// best. These are heuristics: they decide size and speed, and no reader depends on them.

import { discard, free, sole } from "../core/buffers.ts";
import { KiB, MiB } from "../core/bytes.ts";
import { crc32 } from "../core/crc.ts";
import { Pacer } from "../core/pacer.ts";
import { type Attempt, attemptDelta, attemptLiteral, attemptZstd, smaller } from "./attempt.ts";
import { compressThoroughly } from "./codecs/brotli.ts";
import type { Xdelta } from "./codecs/xdelta.ts";
import { type EncodedWindow, MAX_SOURCE_BYTES } from "./format.ts";
import { PAGE_BYTES, type PageLoader, type PageName, type Position, type View } from "./pages.ts";
import { MAX_TOKEN_VIEW_BYTES, type ReferenceIndex } from "./reference-index.ts";
import { SeekBudget } from "./seeks.ts";
import { chooseSources, type Sources } from "./sources.ts";
import { alignTokens, isInStoredBlock, type TokenState } from "./tokens/index.ts";
import { TOKEN_VIEWS } from "./views.ts";
import type { Window } from "./windows.ts";
import { withoutChunkState } from "./zlib/index.ts";
import { chooseSpans, fitStretches, isQuickEnough, pagesToSearch, type Span } from "./zstd-sources.ts";

/** Raw windows read several times faster, so tokens must save both this much and a tenth. */
const MIN_TOKEN_SAVING_BYTES = KiB / 2;
const MIN_TOKEN_SAVING_SHARE = 0.1;
/** If the reference covers this much more of a window in the token view than raw, no raw delta is tried. */
const DECISIVE_COVERAGE = 0.1;
/** A delta of tokens that is no larger than this is not tried again with shifts. */
const MIN_ALIGNED_BYTES = KiB / 2;
/**
 * Thorough Brotli runs at about 1 MB/s, so a segment has a budget of input bytes for it: a share of the content's
 * size, between `min` and `max`, and a little more for each window.
 */
const THOROUGH_BYTES = { share: 1 / 8, min: 128 * KiB, max: MiB, perWindow: KiB };
/** Its result is slower to read. So after a segment's first `fromBytes` it is kept only if it saves `share`. */
const THOROUGH_SAVING = { fromBytes: 128 * KiB, share: 0.08 };

export interface EncoderTools {
  xdelta: Xdelta;
  index: ReferenceIndex;
  loadPages: PageLoader;
}

interface Choice extends Attempt {
  view: View;
  sources: PageName[];

  /** The source page that most of the window came from. */
  mainPage: number | undefined;
}

/** A raw delta is quicker to read, so it is kept unless the delta of deflate or zstd tokens is clearly smaller. */
function preferRaw(plain: Choice | null, tokenised: Choice | null, windowBytes: number): Choice | null {
  const toBeat = plain?.body.length ?? windowBytes;
  const saving = toBeat - (tokenised?.body.length ?? toBeat);
  return saving >= Math.max(MIN_TOKEN_SAVING_BYTES, MIN_TOKEN_SAVING_SHARE * toBeat) ? tokenised : plain;
}

export class WindowEncoder {
  readonly #tools: EncoderTools;
  readonly #contentSize: number;
  readonly #seeks: SeekBudget;
  readonly #pacer = new Pacer();
  readonly #triesTokens: boolean;
  /** The reference's page that the next window comes from, unless something has moved. */
  #expectedPage: number;
  /** Where in the reference the last window of zstd was predicted from. */
  #lastSpan: Span | null = null;
  #thoroughBytes: number;
  #recompressedBytes = 0;
  /** Gives the tokeniser's state at the start of the next window. It is a function so that it can be lazy. */
  entry: () => TokenState | Promise<TokenState>;

  constructor(tools: EncoderTools, contentSize: number, from: Position) {
    this.#tools = tools;
    this.#contentSize = contentSize;
    const { share, min, max } = THOROUGH_BYTES;
    this.#thoroughBytes = Math.min(max, Math.max(min, share * contentSize));
    this.#seeks = new SeekBudget(contentSize);
    this.#triesTokens = tools.index.hasTokens && contentSize <= MAX_TOKEN_VIEW_BYTES;
    this.#expectedPage = Math.floor((from.offset / PAGE_BYTES) * (tools.index.referenceSize / contentSize));
    this.entry = () => from.entry;
  }

  async encode(window: Window): Promise<EncodedWindow> {
    const { raw } = window;
    let best = await this.#bestDelta(raw);
    if (window.blocks.length > 0 && (best?.body.length ?? raw.length) > MIN_TOKEN_SAVING_BYTES) {
      best = preferRaw(best, await this.#zstdDelta(window), raw.length);
    }
    // Where little was found, Brotli alone may do better, and needs no reference page.
    if (!best || best.body.length > raw.length / 8) {
      await this.#pacer.before("quickCompression", raw.length);
      best = smaller({ ...attemptLiteral(raw), view: "raw", sources: [], mainPage: undefined }, best);
    }
    const { view, codec, sources, plain } = best;
    const body = await this.#recompress(best);
    this.#expectedPage = (best.mainPage ?? this.#expectedPage) + 1;
    this.#seeks.spend(sources.map(({ number }) => number));
    return {
      view,
      codec,
      sources,
      body,
      compression: body === plain ? "none" : "brotli",
      check: crc32(raw),
      covers: raw.length,
    };
  }

  async #bestDelta(raw: Uint8Array): Promise<Choice | null> {
    const { index } = this.#tools;
    const rawSources = chooseSources(index, raw, "raw", this.#expectedPage);
    const tryRaw = (): Promise<Choice | null> => this.#delta(raw, "raw", rawSources);
    if (!this.#triesTokens) return tryRaw();

    const isPromising = rawSources.coverage > 1 - DECISIVE_COVERAGE;
    const early = isPromising ? await tryRaw() : null;
    const isGoodEnough = early !== null && early.body.length <= MIN_TOKEN_SAVING_BYTES;
    if (isGoodEnough && this.#takeStateFromReference(early)) return early;
    const view = index.tokenView;
    const { tokens, exit } = TOKEN_VIEWS[view].tokenize(raw, await this.entry());
    this.entry = () => exit;
    if (!tokens) return isPromising ? early : tryRaw();
    sole(tokens);
    if (isGoodEnough) {
      free(tokens);
      return early;
    }

    const tokenSources = chooseSources(index, tokens, view, this.#expectedPage);
    const isOutdone = tokenSources.coverage >= rawSources.coverage + DECISIVE_COVERAGE;
    const plain = isPromising || isOutdone ? early : await tryRaw();
    const tokenised = await this.#delta(tokens, view, tokenSources);
    free(tokens);
    return preferRaw(plain, tokenised, raw.length);
  }

  /**
   * Tries the zstd codec. Null if the reference has no similar blocks, or if the result would be too slow to read.
   */
  async #zstdDelta(window: Window): Promise<Choice | null> {
    const { index, loadPages } = this.#tools;
    await this.#pacer.before("search", window.raw.length);
    const spans: Span[] = [];
    let searched: number[] = [];
    for (const span of chooseSpans(index, window, this.#lastSpan)) {
      const wanted = [...new Set([...searched, ...pagesToSearch(index, span)])];
      const fits = wanted.length * PAGE_BYTES <= MAX_SOURCE_BYTES;
      if (!fits || this.#seeks.affordable(wanted).length < wanted.length) continue;
      spans.push(span);
      searched = wanted;
    }
    const [main] = spans;
    this.#lastSpan = null;
    if (!main) return null;
    const loaded = await loadPages(searched.sort((a, b) => a - b).map((number) => ({ number, entry: null })));
    const pages = new Map(loaded.map((page, at) => [searched[at] ?? 0, page]));
    const { stretches, numbers } = fitStretches(index, pages, spans);
    if (!isQuickEnough(window, stretches, this.#contentSize)) return null;
    await this.#pacer.before("search", PAGE_BYTES * (1 + numbers.length));
    const best = attemptZstd(
      window,
      numbers.flatMap((number) => pages.get(number) ?? []),
      stretches,
    );
    const sources = numbers.map((number) => ({ number, entry: null }));
    if (best) this.#lastSpan = main;
    return best && { ...best, view: "raw", sources, mainPage: Math.floor(main.start / PAGE_BYTES) };
  }

  /**
   * Saves tokenising a window that ends in a copy from the reference: its exit state is taken to be the reference's
   * state at the end of that copy, and is computed only if a later window needs it. If that state is wrong, later
   * windows are larger but still exact. Returns false if it cannot be done.
   *
   * It is not done near stored blocks. Their data can be equal although the blocks are cut at other places, and with
   * a wrong block length the tokeniser would never find its way back into the stream.
   */
  #takeStateFromReference({ sourceEnd, sources }: Choice): boolean {
    const { index, loadPages } = this.#tools;
    let offset = sourceEnd ?? Number.POSITIVE_INFINITY;
    for (const source of sources) {
      const length = index.pageBytes(source.number, "raw");
      if (offset <= length) {
        const around = [source.number, source.number + 1].map((page) =>
          withoutChunkState(index.entryOf(page)),
        );
        if (around.some(isInStoredBlock)) return false;
        this.entry = async () => {
          const [page = new Uint8Array()] = await loadPages([source]);
          return TOKEN_VIEWS[index.tokenView].tokenize(page.subarray(0, offset), index.entryOf(source.number))
            .exit;
        };
        return true;
      }
      offset -= length;
    }
    return false;
  }

  async #delta(window: Uint8Array, view: View, found: Sources): Promise<Choice | null> {
    const { xdelta, index, loadPages } = this.#tools;
    const numbers = this.#seeks.affordable(found.pages).sort((a, b) => a - b);
    if (numbers.length === 0) return null;
    const sources = numbers.map((number) =>
      view === "raw" ? { number, entry: null } : { number, entry: index.entryOf(number), view },
    );
    const pages = await loadPages(sources);
    const searched = pages.reduce((total, page) => total + page.length, window.length);
    await this.#pacer.before("search", searched);
    let best = attemptDelta(xdelta, window, pages, view);
    if (view !== "raw" && (!best || best.body.length > MIN_ALIGNED_BYTES)) {
      await this.#pacer.before("search", searched);
      const aligned = alignTokens(
        window,
        pages.filter((_, at) => index.hasTokensAt(numbers[at] ?? 0)),
      );
      await this.#pacer.before("search", searched);
      const second = aligned && attemptDelta(xdelta, aligned, pages, view);
      best = best ? smaller(best, second) : second;
      if (aligned) discard(aligned);
    }
    return best && { ...best, view, sources, mainPage: found.pages[0] };
  }

  /** Compresses the chosen attempt again with thorough Brotli, while the budget lasts. Returns the body to store. */
  async #recompress({ plain, body }: Attempt): Promise<Uint8Array> {
    this.#thoroughBytes += THOROUGH_BYTES.perWindow;
    if (body === plain || plain.length > this.#thoroughBytes) return body;
    this.#thoroughBytes -= plain.length;
    const thorough = await compressThoroughly(plain, this.#pacer);
    const share = this.#recompressedBytes < THOROUGH_SAVING.fromBytes ? 0 : THOROUGH_SAVING.share;
    this.#recompressedBytes += plain.length;
    return thorough.length < (1 - share) * body.length ? thorough : body;
  }
}
