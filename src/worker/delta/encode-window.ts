// Encodes a content's windows one after another, each in the view and codec that pay.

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
/** With this much more of a window found in the token view, the raw view is not worth a try. */
const DECISIVE_COVERAGE = 0.1;
const MIN_ALIGNED_BYTES = KiB / 2;
/** Thorough compression runs at about 1 MB/s. A segment starts with a share of its content's size for it. */
const THOROUGH_BYTES = { share: 1 / 8, min: 128 * KiB, max: MiB, perWindow: KiB };
/** Its result is slower to read. Past a segment's first bytes it must save a share, as it does on new text. */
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

/** Of a delta between bytes and one between tokens, the one to keep. */
function quickOrSmall(plain: Choice | null, seenThrough: Choice | null, windowBytes: number): Choice | null {
  const toBeat = plain?.body.length ?? windowBytes;
  const saving = toBeat - (seenThrough?.body.length ?? toBeat);
  return saving >= Math.max(MIN_TOKEN_SAVING_BYTES, MIN_TOKEN_SAVING_SHARE * toBeat) ? seenThrough : plain;
}

export class WindowEncoder {
  readonly #tools: EncoderTools;
  readonly #contentSize: number;
  readonly #seeks: SeekBudget;
  readonly #pacer = new Pacer();
  readonly #seesThrough: boolean;
  /** The reference's page that the next window comes from, unless something has moved. */
  #expectedPage: number;
  /** Where in the reference the last window of zstd was predicted from. */
  #lastSpan: Span | null = null;
  #thoroughBytes: number;
  #polishedBytes = 0;
  /** Gives the token state that the next window is entered in. */
  entry: () => TokenState | Promise<TokenState>;

  constructor(tools: EncoderTools, contentSize: number, from: Position) {
    this.#tools = tools;
    this.#contentSize = contentSize;
    const { share, min, max } = THOROUGH_BYTES;
    this.#thoroughBytes = Math.min(max, Math.max(min, share * contentSize));
    this.#seeks = new SeekBudget(contentSize);
    this.#seesThrough = tools.index.hasTokens && contentSize <= MAX_TOKEN_VIEW_BYTES;
    this.#expectedPage = Math.floor((from.offset / PAGE_BYTES) * (tools.index.referenceSize / contentSize));
    this.entry = () => from.entry;
  }

  async encode(window: Window): Promise<EncodedWindow> {
    const { raw } = window;
    let best = await this.#bestDelta(raw);
    if (window.blocks.length > 0 && (best?.body.length ?? raw.length) > MIN_TOKEN_SAVING_BYTES) {
      best = quickOrSmall(best, await this.#predicted(window), raw.length);
    }
    // Where little was found, Brotli alone may do better, and needs no reference page.
    if (!best || best.body.length > raw.length / 8) {
      await this.#pacer.before("quickCompression", raw.length);
      best = smaller({ ...attemptLiteral(raw), view: "raw", sources: [], mainPage: undefined }, best);
    }
    const { view, codec, sources, plain } = best;
    const body = await this.#polish(best);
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
    if (!this.#seesThrough) return tryRaw();

    const isPromising = rawSources.coverage > 1 - DECISIVE_COVERAGE;
    const early = isPromising ? await tryRaw() : null;
    const isGoodEnough = early !== null && early.body.length <= MIN_TOKEN_SAVING_BYTES;
    if (isGoodEnough && this.#borrowState(early)) return early;
    const view = index.tokenView;
    const { tokens, exit } = TOKEN_VIEWS[view].tokenize(raw, await this.entry());
    this.entry = () => exit;
    if (tokens) sole(tokens);
    if (!tokens || isGoodEnough) return isPromising ? early : tryRaw();

    const tokenSources = chooseSources(index, tokens, view, this.#expectedPage);
    const isOutdone = tokenSources.coverage >= rawSources.coverage + DECISIVE_COVERAGE;
    const plain = isPromising || isOutdone ? early : await tryRaw();
    const seenThrough = await this.#delta(tokens, view, tokenSources);
    free(tokens);
    return quickOrSmall(plain, seenThrough, raw.length);
  }

  /** The window's zstd, predicted from the reference's. */
  async #predicted(window: Window): Promise<Choice | null> {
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
   * A window that equals the reference ends in the state that the reference has there, so it need not be
   * tokenised. Should that state be wrong, later windows are larger but still exact. Stored blocks are the
   * exception: their data can be equal although it is cut at other places, and the stream would be lost for good.
   */
  #borrowState({ sourceEnd, sources }: Choice): boolean {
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

  async #polish({ plain, body }: Attempt): Promise<Uint8Array> {
    this.#thoroughBytes += THOROUGH_BYTES.perWindow;
    if (body === plain || plain.length > this.#thoroughBytes) return body;
    this.#thoroughBytes -= plain.length;
    const polished = await compressThoroughly(plain, this.#pacer);
    const share = this.#polishedBytes < THOROUGH_SAVING.fromBytes ? 0 : THOROUGH_SAVING.share;
    this.#polishedBytes += plain.length;
    return polished.length < (1 - share) * body.length ? polished : body;
  }
}
