package main

func Example() {
	main()
	// Output:
	// recovered []
	// recovered [bread]
	// recovered [bread milk]
}
