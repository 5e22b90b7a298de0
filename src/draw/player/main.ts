// The script of a run's page. Nothing imports this folder: it is bundled into ../player-script.ts.
import { detachMarks } from "./marks.js";
import { enableSearch } from "./search.js";
import { enableTimeline } from "./time.js";
import { enableGraph } from "./zoom.js";

detachMarks();
enableGraph();
enableTimeline();
enableSearch();
