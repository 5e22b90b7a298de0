export const ORDERS = [
  { orderId: "A-1001", item: "desk lamp", price: 80, status: "delivered" },
  { orderId: "A-1002", item: "office chair", price: 240, status: "on its way" },
  { orderId: "A-1003", item: "kettle", price: 45, status: "delivered" },
  { orderId: "A-1004", item: "bookshelf", price: 130, status: "delivered" },
  { orderId: "A-1005", item: "wall clock", price: 35, status: "delivered" },
];

export type Order = (typeof ORDERS)[number];

export const findOrder = (orderId: string): Order | undefined =>
  ORDERS.find((order) => order.orderId === orderId.trim().toUpperCase());
