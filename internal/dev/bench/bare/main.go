// Bare is the floor for taking webhooks: an HTTP server that reads each body, and does nothing with it.
package main

import (
	"flag"
	"io"
	"log"
	"net/http"
)

func main() {
	address := flag.String("listen", "127.0.0.1:0", "host and port")
	flag.Parse()
	log.Fatal(http.ListenAndServe(*address, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
	})))
}
