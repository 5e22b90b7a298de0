import type { Immer } from "immer";

// An app's `enableArrayMethods()` reaches every `Immer`, and makes `find`, `some`, `pop` and others
// hand out frozen items in place of drafts. immer has no switch for it, but each root draft has a
// scope that holds the plugin. Its production build renames every key on the way there, differently
// in each release, so the keys are found by trial. Nothing is touched unless the plugin is on.

type Keys = readonly [scope: string, plugin: string];
type Internals = Record<string, Record<string, unknown>>;

const internalsOf = (draft: object) =>
  (draft as Record<symbol, Internals>)[Symbol.for("immer-state")]!;

const hasNativeMethods = (list: unknown[]): boolean => list.find === Array.prototype.find;

/** The one key without which a draft has the native methods again. */
function findPlugin(immer: Immer): Keys | undefined {
  const probe = immer.createDraft<unknown[]>([]);
  if (hasNativeMethods(probe)) return undefined;
  for (const [scopeKey, scope] of Object.entries(internalsOf(probe))) {
    for (const [pluginKey, held] of Object.entries(scope ?? {})) {
      scope[pluginKey] = undefined;
      if (hasNativeMethods(probe)) return [scopeKey, pluginKey];
      scope[pluginKey] = held;
    }
  }
  return undefined;
}

let keys: Keys | undefined;

/** Gives the lists in a new draft their native methods, whatever the app has enabled. */
export function ignoreArrayMethodsPlugin(draft: object, immer: Immer): void {
  keys ??= findPlugin(immer);
  if (keys) internalsOf(draft)[keys[0]]![keys[1]] = undefined;
}
