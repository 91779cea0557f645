// What scripts/build-console.ts writes. Declared, so that a fresh clone type-checks before any build.
declare module "*.txt" {
  const text: string;
  export default text;
}
