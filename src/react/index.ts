export { useProgress } from "./use-progress.js";
