import type { Runtime } from '../../../core/src/index.js';

/** People write short names too, but a compiler leaves a space or a new line after a class's brace. */
function isMinified(type: { readonly name: string }): boolean {
  return type.name.length <= 3 && /^class[^{]*\{\S/.test(Function.prototype.toString.call(type));
}

/** Labels and the keys of `overrides` are class names, which a minifier changes with every build. */
export function warnIfMinified({ log }: Runtime, type: { readonly name: string }): void {
  if (!isMinified(type)) return;
  log.warn(
    'minified',
    () =>
      `A class with policies is named '${type.name}', so the code seems minified. Metric labels and the keys of overrides ` +
      "need the real names: set esbuild's keepNames, or keep_classnames in terser and SWC",
  );
}
