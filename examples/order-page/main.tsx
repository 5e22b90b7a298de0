import { connect } from "rxfabric/client";
import { idInAddress, show } from "../shared/page.js";
import type { Shop } from "./graph.js";
import { OrderPage, type Exposed } from "./order-page.js";

// Each order is a thread.
const order = connect<typeof Shop, Exposed>("/api").thread(idInAddress("order"));

show(<OrderPage order={order} />);
