openapi: 3.1.0
info:
  title: Wholesale orders
  version: "1"
paths:
  /wholesale/orders:
    post:
      operationId: placeOrder
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [sku, count]
              additionalProperties: false
              properties:
                sku: { type: string }
                count: { type: integer, minimum: 10 }
      responses:
        "200":
          description: The order was placed.
