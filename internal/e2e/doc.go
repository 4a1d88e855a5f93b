// Package e2e tests the real plumbline binary against the simulator. The harness is in harness*_test.go.
//
// A test makes a world, fills its simulator, gives it a policy, and runs commands or a server:
//
//	w := newWorld(t)
//	acme := w.AddOrg("acme", simulator.Team).Install()
//	w.Policy(`
//		version: 1
//		mode: enforce
//		orgs: [acme]
//		oidc: {include_claim_keys: [repo, context]}`)
//	w.Serve()
//	web := acme.AddRepo("web")
//	w.Await("the opt-in", func() bool { return web.OIDC().OptedIn })
//	w.InLine()
package e2e
