import { chartRules } from "./run-chart.js";
import { MONOSPACE, type Palette } from "./theme.js";

/** The page fills the window, and each panel scrolls by itself, so that all of them stay in view. */
const LAYOUT = `
body{box-sizing:border-box;height:100dvh;min-height:600px;display:flex;flex-direction:column;gap:8px}
body>*{flex:none}
p{margin:0}
.controls{display:flex;flex-wrap:wrap;gap:6px 16px}
.controls>div,.zoom{display:flex;gap:6px;align-items:center}
.controls>div{flex:1 1 330px;min-width:0}
.controls input{flex:1;min-width:0}
.controls>:first-child{flex-grow:3}
#chart{max-height:34vh}
#chart>div{display:flex;width:max-content;min-width:100%}
.key-row{display:flex;gap:8px;align-items:center;justify-content:space-between}
main{flex:1 1 0;min-height:240px;display:grid;gap:8px;grid-template:minmax(0,1fr)/repeat(2,minmax(0,1fr))}
.framed{position:relative;display:grid;grid-template:minmax(0,1fr)/minmax(0,1fr)}
.framed>.zoom{position:absolute;top:6px;right:20px}
#graph{display:flex;cursor:grab;user-select:none}
#graph>svg{flex:none;margin:auto}
#details{padding:12px 16px;overflow-wrap:anywhere}
@media (max-width:700px){
body{padding:8px;gap:6px}
#chart{max-height:22vh}
main{grid-template:minmax(0,2fr) minmax(0,3fr)/minmax(0,1fr)}
#details{padding:8px 10px}
#lanes .quiet,#lanes .key,.wide{display:none}}`;

/** Zooming stretches the plot along time alone; its signs and words are stretched back. */
const timelineRules = (palette: Palette): string => `
#lanes{position:sticky;left:0;z-index:1;max-width:32vw;background:${palette.paper};border-right:1px solid ${palette.rule};font:13px/22px ${MONOSPACE}}
#lanes>div{box-sizing:border-box;display:flex;gap:8px;padding:7px 8px 0;white-space:nowrap}
#lanes bdi{max-width:26ch;overflow:hidden;text-overflow:ellipsis}
#lanes span{font-size:11px}
#lanes .idle{color:${palette.faint}}
#plot{position:relative;margin:0 12px;overflow-x:clip;overflow-clip-margin:12px;padding:0 12px}
#plot>svg{overflow:visible;will-change:transform}
#plot path{vector-effect:non-scaling-stroke}
#plot.zoomed .rxf-step>g>*{scale:calc(1/var(--zoom)) 1}
#plot.zoomed .rxf-step>g>:is(.rxf-marble,.rxf-solid){scale:calc(var(--marble)/var(--zoom)) var(--marble);stroke:none}
#plot.zoomed text{transform-box:fill-box;transform-origin:center;scale:calc(1/var(--zoom)) 1}
#plot.squeezed :is(.rxf-duration,.rxf-mode,.rxf-step>.rxf-paper),#plot.long .rxf-plot{display:none}
#playhead{position:absolute;inset:22px 0 0 12px;border-left:1.5px solid ${palette.ink};background:linear-gradient(90deg,transparent 8px,${palette.paper}80 8px);pointer-events:none;will-change:transform}
.dashes{stroke:currentColor;stroke-width:5;stroke-linecap:square;cursor:pointer}
.rxf-step{cursor:pointer;outline:none}
.rxf-bar{vector-effect:non-scaling-stroke}
.rxf-step:hover .rxf-bar{fill-opacity:.45}
.rxf-step.chosen .rxf-bar{stroke:${palette.ink};stroke-width:1.5}
.rxf-step:focus-visible .rxf-bar{stroke:${palette.accent};stroke-width:4}
#legend{display:flex;flex-wrap:wrap;gap:0 12px;font:11px/18px ${MONOSPACE}}
#legend>span{display:flex;gap:3px}`;

export const runPageRules = (palette: Palette): string => `${chartRules(palette)}
${timelineRules(palette)}${LAYOUT}
.quiet,h3{color:${palette.faint}}
.failure{color:${palette.bad};white-space:pre-wrap;overflow-wrap:anywhere;max-height:3em;overflow:auto}
#slider{accent-color:${palette.accent}}
output{font:13px ${MONOSPACE};text-align:right;white-space:nowrap}
#clock{min-width:8ch}
button,#search{font:inherit;color:inherit;background:${palette.panel};border:1px solid ${palette.rule};border-radius:6px;padding:3px 10px}
button{cursor:pointer;white-space:nowrap}
button:disabled{cursor:default;opacity:.5}
.panel{border:1px solid ${palette.rule};border-radius:8px;overflow:auto;box-sizing:border-box}
h2{margin:0;font:bold 15px/1.5 ${MONOSPACE}}
h3{margin:14px 0 2px;font-size:11px;letter-spacing:.06em;text-transform:uppercase}
.value{font:12.5px/1.6 ${MONOSPACE};white-space:pre-wrap}
details>.value{margin-left:4px;padding-left:14px;border-left:1px solid ${palette.rule}}
summary{cursor:pointer}
details:not([open])>summary{white-space:nowrap;overflow:hidden;text-overflow:ellipsis}
details[open]>summary>.quiet{display:none}
.key{color:${palette.accent}}
.text{color:${palette.good}}`;
