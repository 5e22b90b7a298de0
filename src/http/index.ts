export type { Access, Action, Permission, ServeOptions } from "./options.js";
export { serve } from "./serve.js";
